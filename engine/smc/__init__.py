"""The cloud, resampling and tempering. Nothing here knows a model."""
