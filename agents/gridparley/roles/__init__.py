"""The agents: state machines that take events and return effects. No I/O."""
