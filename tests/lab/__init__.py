"""What the tests share: test files, message logs, and the real services."""
