"""The paper's claims, and how our tables comparison them."""
