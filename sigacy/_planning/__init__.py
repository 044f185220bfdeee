"""Planning: simulated trials as jobs whose chunks can run anywhere and in any order, and what is made of them."""
