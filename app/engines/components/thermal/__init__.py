"""Unit commitment: the thermal units that grid dispatch and storage planning share."""
