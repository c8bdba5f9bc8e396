"""From a campaign to the next runs, the advice, the window and the explanation."""
