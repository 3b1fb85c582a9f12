"""Line-rate packet cores. Import them from the subpackages."""

__all__: list[str] = []
