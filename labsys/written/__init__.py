"""The procedures that the lab writes itself: their revisions, their release and the editor."""
