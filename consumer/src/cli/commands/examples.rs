//! The examples at the end of each command's `--help`. A test parses every one, and takes two spaces for the start
//! of its explanation.

pub(crate) const CONSUMER: &str = "\
Examples:
  consumer                                       run the built-in social pipeline
  consumer init --topic orders                   propose a table and a pipeline for a topic
  consumer --pipeline orders.toml                run your own pipeline
  consumer check --pipeline orders.toml          find its errors first
  consumer dead-letters --pipeline orders.toml   see what could not be written";

pub(crate) const RUN: &str = "\
Examples:
  consumer run --pipeline orders.toml --brokers kafka:9092 --nodes scylla:9042
  consumer run --listen 0.0.0.0:9464   let another machine scrape it
  consumer run --until-caught-up       write what the topics hold now, and exit";

pub(crate) const INIT: &str = "\
--pipeline names the file to write [default: pipeline.toml]. No file is overwritten.

Examples:
  consumer init --topic eu.orders.v1
  consumer init --topic clicks --keep all --keyspace web --pipeline clicks.toml";

pub(crate) const CHECK: &str = "\
Examples:
  consumer check --pipeline orders.toml
  consumer check --pipeline orders.toml --offline   without any server, as in CI";

pub(crate) const PREVIEW: &str = "\
Examples:
  consumer preview --pipeline orders.toml               the oldest records of its topics
  consumer preview sample.json --pipeline orders.toml   the values in a file
  producer --stdout --count 5 | consumer preview -";

pub(crate) const VERIFY: &str = "\
Examples:
  consumer verify --pipeline orders.toml
  consumer verify --sample 1%   one partition key in a hundred
  consumer verify --strict      also find rows that the log never mentions";

pub(crate) const READ: &str = "\
Examples:
  consumer read users --limit 5
  consumer read posts_by_tag --where tag=rust --since 7d --limit 20
  consumer read users --json > users.jsonl";

pub(crate) const OFFSETS: &str = "\
Examples:
  consumer offsets --pipeline orders.toml
  consumer offsets --json
  consumer offsets reset --to oldest   show the plan for a reset";

pub(crate) const RESET: &str = "\
Examples:
  consumer offsets reset --to oldest --yes                           write everything again
  consumer offsets reset --to 1200 --topic orders --partition 3      only show the plan
  consumer offsets reset --to group --group connect-orders --yes     take over from another sink";

pub(crate) const DEAD_LETTERS: &str = "\
Examples:
  consumer dead-letters --summary
  consumer dead-letters --code bad_value --show   the records, and why they failed
  consumer dead-letters replay                    after you have fixed the pipeline or the table";

pub(crate) const REPLAY: &str = "\
Examples:
  consumer dead-letters replay --pipeline orders.toml
  consumer dead-letters replay --topic orders --partition 0 --offset 42";

pub(crate) const PURGE: &str = "\
Examples:
  consumer dead-letters purge --code malformed         say how many would be removed
  consumer dead-letters purge --code malformed --yes   remove them";

pub(crate) const MIGRATE: &str = "\
Examples:
  consumer migrate --pipeline orders.toml
  consumer migrate status
  consumer migrate diff schema.cql > migrations/002_notes.cql";

pub(crate) const STATUS: &str = "\
Examples:
  consumer migrate status --pipeline orders.toml
  consumer migrate status --json";

pub(crate) const DIFF: &str = "\
Examples:
  consumer migrate diff schema.cql > migrations/002_notes.cql
  consumer migrate diff schema.cql --drop   also drop what the file lacks";

pub(crate) const COMPLETIONS: &str = "\
Examples:
  consumer completions bash > ~/.local/share/bash-completion/completions/consumer
  consumer completions fish > ~/.config/fish/completions/consumer.fish";
