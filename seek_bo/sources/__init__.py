"""Tasks and fidelities: related sources of data, each on a scale of its own."""
