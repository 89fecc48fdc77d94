CREATE TABLE products (
  sku text PRIMARY KEY,
  name text NOT NULL,
  price numeric(10, 2) NOT NULL CHECK (price >= 0),
  stock int NOT NULL CHECK (stock >= 0)
);

CREATE TABLE orders (
  id uuid PRIMARY KEY DEFAULT gen_random_uuid(),
  customer text NOT NULL,
  placed_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE order_lines (
  order_id uuid REFERENCES orders,
  sku text REFERENCES products,
  quantity int NOT NULL CHECK (quantity > 0),
  -- A copy, so that a change of price leaves past orders as they were.
  price numeric(10, 2) NOT NULL,
  PRIMARY KEY (order_id, sku)
);
