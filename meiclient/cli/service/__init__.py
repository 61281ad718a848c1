"""What `meiclient run` needs when a supervisor starts it, and nobody is watching."""
