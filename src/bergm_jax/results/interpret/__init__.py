"""What a posterior means: effects, probabilities, predictions, and the part that the prior plays."""
