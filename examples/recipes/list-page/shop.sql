CREATE TABLE orders (id INTEGER PRIMARY KEY, customer_id TEXT NOT NULL, amount INTEGER NOT NULL);
INSERT INTO orders VALUES (1, 'harbour', 120), (2, 'harbour', 4000), (3, 'mill', 60), (4, 'harbour', 35);
