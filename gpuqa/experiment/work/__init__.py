"""What runs on a worker: preparing a clip, encoding it, and scoring the stream."""
