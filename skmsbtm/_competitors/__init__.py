"""The competitors of the paper, as estimators with the interface of the map."""
