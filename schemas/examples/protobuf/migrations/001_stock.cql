CREATE TABLE IF NOT EXISTS stock (
    sku text PRIMARY KEY,
    units int,
    state text,
    counted_at timestamp,
    note text,
    by_shelf frozen<map<text, int>>
);
