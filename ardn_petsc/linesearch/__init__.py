"""The ARDN line search."""
