"""Each user's part of the grid's costs."""
