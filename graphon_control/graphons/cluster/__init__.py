"""Networks that stay on Dask's workers. Dask is optional, so import these only for its inputs."""
