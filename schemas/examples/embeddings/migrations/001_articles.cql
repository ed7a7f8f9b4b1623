-- Give the vector as many dimensions as your model's embeddings have. A record with another number is a dead letter.
CREATE TABLE IF NOT EXISTS articles (
    id text PRIMARY KEY,
    title text,
    embedding vector<float, 4>
);
