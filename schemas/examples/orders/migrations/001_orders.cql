CREATE TABLE orders (
    id bigint PRIMARY KEY,
    shop text,
    placed_at timestamp,
    total decimal,
    email blob,
    country text
);

-- Strait fills strait_block, and `consumer read` adds up the rows of one shop and day.
CREATE TABLE revenue (
    shop text,
    day date,
    strait_block text,
    amount decimal,
    PRIMARY KEY ((shop, day), strait_block)
);
