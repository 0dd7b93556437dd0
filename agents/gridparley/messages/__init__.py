"""What agents say to each other: messages, topics and the bid curve. No I/O."""
