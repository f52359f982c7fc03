"""From a solution in Gauss's averaged model to burns with dates, flown in the full dynamics."""
