CREATE TABLE IF NOT EXISTS lines (
    level text,
    at timestamp,
    offset bigint,
    message text,
    PRIMARY KEY (level, at, offset)
);
