"""The hardware that estimates each row's channel response, and the noise, from the unique words.

`otfs_model.blocks.estimator` describes the method. A "read port" `x` sends addresses on `x`, and
gets the data on `x_data` a fixed number of cycles later.
"""
