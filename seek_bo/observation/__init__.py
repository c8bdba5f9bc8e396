"""From the latent function to a measurement: warp, bounds, outliers and noise."""
