INSERT INTO products (sku, name, price, stock) VALUES
  ('assam', 'Assam tea, 250 g', 6.50, 100),
  ('cup', 'Clay cup', 2.25, 40),
  ('kettle', 'Copper kettle', 48.00, 3);
