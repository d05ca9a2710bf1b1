"""The `storage-operation` study: the best schedule for one asset."""
