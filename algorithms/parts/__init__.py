"""Small parts that learners are put together from."""
