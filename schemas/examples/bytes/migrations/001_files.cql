CREATE TABLE IF NOT EXISTS files (
    name text PRIMARY KEY,
    media_type text,
    size int,
    content blob
);
