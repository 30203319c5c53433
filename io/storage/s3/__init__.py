"""Amazon S3, and the stores that speak its protocol with habits of their own."""
