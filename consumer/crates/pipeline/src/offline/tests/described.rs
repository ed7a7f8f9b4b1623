//! The forms in which the servers describe a schema. The texts follow the code that prints them, in ScyllaDB 2026.2
//! and Cassandra 5.0, with fewer options.

use super::*;

pub(super) const SCYLLA: &str = r#"
CREATE KEYSPACE shop WITH replication = {'class': 'org.apache.cassandra.locator.NetworkTopologyStrategy', 'dc1': ['rack1']} AND durable_writes = true AND tablets = {'enabled': true};

CREATE TYPE shop.address (
    street text,
    "Zip" int
);

CREATE FUNCTION shop.twice(a int)
RETURNS NULL ON NULL INPUT
RETURNS int
LANGUAGE lua
AS $$
local b = a; return 2 * b -- it's doubled
$$;

CREATE TABLE shop.t (
    p text,
    c int,
    owner text static,
    embedding vector<float, 3>,
    home frozen<address>,
    pair frozen<tuple<int, frozen<list<text>>>>,
    tags set<text>,
    dropped int,
    PRIMARY KEY (p, c)
) WITH ID = 5a1c395e-b41f-11e5-9f22-ba0be0483c18
AND CLUSTERING ORDER BY (c DESC)
    AND bloom_filter_fp_chance = 1e-05
    AND caching = {'keys': 'ALL', 'rows_per_partition': 'ALL'}
    AND comment = 'it''s; /* no */ comment'
    AND compression = {}
    AND speculative_retry = '99.0PERCENTILE'
    AND cdc = {'delta': 'full', 'enabled': 'true', 'postimage': 'false', 'preimage': 'false', 'ttl': '86400'}
    AND tombstone_gc = {'mode': 'repair', 'propagation_delay_in_seconds': '3600'};

ALTER TABLE shop.t DROP dropped USING TIMESTAMP 1741515330000000;

CREATE CUSTOM INDEX near ON shop.t((p), embedding, c) USING 'vector_index' WITH OPTIONS = {'similarity_function': 'COSINE'};

CREATE INDEX t_tags_idx ON shop.t(values(tags)) WITH bloom_filter_fp_chance = 0.01
    AND synchronous_updates = true;

CREATE MATERIALIZED VIEW shop.by_c AS
    SELECT c, p
    FROM shop.t
    WHERE c IS NOT null AND p IS NOT null
    PRIMARY KEY (c, p)
    WITH CLUSTERING ORDER BY (p ASC)
    AND crc_check_chance = 1;

ALTER TABLE shop.t_scylla_cdc_log WITH bloom_filter_fp_chance = 0.01
    AND comment = 'CDC log for shop.t';

/* Do NOT execute this statement! It's only for informational purposes.

CREATE TABLE shop.t_scylla_cdc_log (
    "cdc$stream_id" blob,
    PRIMARY KEY ("cdc$stream_id")
) WITH comment = '';

*/
"#;

pub(super) const CASSANDRA: &str = r#"
CREATE KEYSPACE shop WITH replication = {'class': 'SimpleStrategy', 'replication_factor': '1'}  AND durable_writes = true;

CREATE TYPE shop.address (
    street text,
    "Zip" int
);

CREATE AGGREGATE shop.total(int)
    SFUNC plus
    STYPE int
    INITCOND 0;

CREATE TABLE shop.t (
    p text,
    c int,
    owner text static MASKED WITH system.mask_inner(1, null),
    embedding vector<float, 3>,
    home frozen<address>,
    pair frozen<tuple<int, frozen<list<text>>>>,
    tags set<text>,
    PRIMARY KEY (p, c)
) WITH CLUSTERING ORDER BY (c DESC)
    AND additional_write_policy = '99p'
    AND allow_auto_snapshot = true
    AND bloom_filter_fp_chance = 1.0E-4
    AND cdc = true
    AND memtable = 'default'
    AND extensions = {'a': 0x01}
    AND read_repair = 'BLOCKING';

CREATE CUSTOM INDEX near ON shop.t (embedding) USING 'sai';

CREATE INDEX t_tags_idx ON shop.t (values(tags));

CREATE MATERIALIZED VIEW shop.by_c AS
    SELECT c, p
    FROM shop.t
    WHERE c IS NOT NULL AND p IS NOT NULL
    PRIMARY KEY (c, p)
 WITH CLUSTERING ORDER BY (p ASC)
    AND extensions = {};
"#;

#[test]
fn both_servers_describe_the_same_table() {
    for (text, has_cdc) in [(SCYLLA, true), (CASSANDRA, false)] {
        let catalog = from_schema(text).unwrap();
        assert_eq!(catalog.table_names("shop").unwrap(), ["t"]);
        let table = catalog.table("shop", "t").unwrap();
        assert_eq!(
            columns(&table),
            "p text | c int | embedding vector<float, 3>, home frozen<address>, owner text static, \
             pair tuple<int, frozen<list<text>>>, tags set<text>"
        );
        assert_eq!(definitions(&table.columns[3].column_type), ["shop.address(street text, Zip int)"]);
        assert_eq!(views(&table), ["index t_tags_idx: key(tags) | token p c", "view by_c: c | p"]);
        assert_eq!(table.options.has_cdc, has_cdc);
    }
}

#[test]
fn a_file_has_only_the_keyspaces_that_it_names_or_fills() {
    let catalog = from_schema("CREATE TABLE other.t (id int PRIMARY KEY)").unwrap();
    assert_eq!(
        (catalog.table_names("shop"), catalog.table_names("other")),
        (None, Some(vec!["t".to_owned()]))
    );
    assert!(from_schema("CREATE TABLE t (id int PRIMARY KEY)").unwrap().table("shop", "t").is_some());
}
