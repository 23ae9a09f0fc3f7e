"""`Downscaler`, and the boundary between labelled arrays and matrices."""
