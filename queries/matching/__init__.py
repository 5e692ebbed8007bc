"""Looking for proteins' ion maps in an unknown sample."""
