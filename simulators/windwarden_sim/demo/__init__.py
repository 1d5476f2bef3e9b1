"""The whole road on one machine: simulator, agent, broker and a subscriber."""
