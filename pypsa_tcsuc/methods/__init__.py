"""Ways to solve the model, each giving a plan and a proven bound."""
