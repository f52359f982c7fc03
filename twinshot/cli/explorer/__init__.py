"""The explorer: a Bokeh page over the same engine. It holds no numerics of its own."""
