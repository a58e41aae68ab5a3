name: dask
address: null # a scheduler, such as tcp://127.0.0.1:8786; null starts a local cluster
