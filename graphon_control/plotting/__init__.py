"""Drawing. Every function takes plain arrays, and returns what it drew."""
