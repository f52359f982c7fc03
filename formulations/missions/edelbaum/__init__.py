"""Seeds and routes for the averaged low-thrust transfer."""
