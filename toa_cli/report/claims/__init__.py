"""The paper's claims, and how our tables judge them."""
