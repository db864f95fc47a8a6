"""The DC network as rows of a linear model, for the dispatch and the market alike."""
