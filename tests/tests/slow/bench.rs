//! The demo and the benchmark, at their smallest.

use strait_tests::{Database, Must, PATIENCE, Program, Running, Servers};

fn program(name: &str, arguments: &str, servers: &Servers) -> Program {
    Program::built(name)
        .must()
        .args(arguments)
        .env("STRAIT_TEST_BROKERS", &servers.brokers)
        .env("STRAIT_TEST_NODES", &servers.nodes)
}

fn keyspace_of(demo: &mut Running) -> String {
    let name = |demo: &mut Running| Some(demo.log().split_once("named ")?.1.split_once('\n')?.0.to_owned());
    demo.watch("the name of its keyspace", name).must()
}

#[test]
fn the_demo_checks_its_tables_and_leaves_nothing_behind() {
    let servers = Servers::from_env().must();
    let mut demo = program("demo", "--duration 2s --rate 100", &servers).start();
    let keyspace = keyspace_of(&mut demo);
    let finished = demo.finish().exited(0).says(&["writes saved", "The tables equal the log of 200 events"]);
    assert!(!finished.stdout.contains('\x1b'), "only a terminal gets escape codes");

    let query =
        format!("SELECT keyspace_name FROM system_schema.keyspaces WHERE keyspace_name = '{keyspace}'");
    assert_eq!(Database::connect(&servers.nodes).must().rows(&query).must().len(), 0);
}

#[test]
fn the_demo_fails_when_a_table_differs_from_the_log() {
    let servers = Servers::from_env().must();
    let database = Database::connect(&servers.nodes).must();
    let mut demo = program("demo", "--duration 10s --rate 10", &servers).start();
    let intrusion = format!("INSERT INTO {}.users (user_id) VALUES (uuid())", keyspace_of(&mut demo));
    demo.watch("its first table", |_| database.execute(&intrusion).ok()).must();
    demo.finish().exited(1).says(&["users should not have"]);
}

#[test]
fn the_benchmark_prints_its_figures_for_checked_tables() {
    let sizes =
        "--only drain,steady,sizes --workloads hot --records 500 --runs 1 --warm-up 0 --rate 100 --steady 6s";
    let figures =
        ["records a second", "CPU µs a record", "peak MiB", "baseline", "achieved rate", "equal the log"];
    let running = program("bench", sizes, &Servers::from_env().must()).start();
    running.try_finish(5 * PATIENCE).must().exited(0).says(&figures);
}

#[test]
fn the_benchmark_races_an_outside_sink_and_finds_only_its_rows_wrong() {
    let (files, consumer) = (tempfile::tempdir().unwrap(), Program::built_path("consumer").must());
    let script = files.path().join("sink");
    let text = r#"
        printf 'name = "%s"\nkeyspace = "%s"\n[[route]]\ntopic = "%s"\ntable = "%s"\ncolumns.n.const = 0\n' \
            "$BENCH_GROUP" "${BENCH_TABLE%.*}" "$BENCH_TOPIC" "${BENCH_TABLE#*.}" >"$0.toml"
        exec "$1" --pipeline "$0.toml" --brokers "$BENCH_BROKERS" --nodes "$BENCH_NODES""#;
    std::fs::write(&script, text).unwrap();
    let sizes =
        "--only drain --workloads unique,social --records 200 --partitions 1 --runs 1 --warm-up 0 --sink";
    let sink = format!("bent=sh '{}' '{}'", script.display(), consumer.display());
    let running = program("bench", sizes, &Servers::from_env().must()).arg(sink).start();
    let finished = running.try_finish(5 * PATIENCE).must().exited(0);

    let rows = finished.stdout.lines().filter_map(|line| line.strip_prefix('|')).skip(2);
    let cells = rows.map(|row| row.split('|').map(str::trim).collect::<Vec<_>>());
    let wrong_rows: Vec<_> = cells.map(|cells| format!("{}: {}", cells[1], cells[7])).collect();
    let unique =
        ["strait: 0", "strait, grouped: 0", "floor: read: -", "floor: write: 0", "floor: write, grouped: 0"];
    // Only the first record has an `n` of 0.
    let others = ["baseline: 0", "bent: 199", "strait: 0", "floor: read: -", "baseline, 1 table of 9: 0"];
    assert_eq!(wrong_rows, [unique, others].concat());
}

#[test]
fn the_benchmark_names_a_chart_that_it_cannot_write_before_it_races() {
    let finished = program("bench", "--chart /nowhere/race.svg", &Servers::from_env().must()).run();
    assert_eq!(finished.exited(1).says(&["--chart cannot write /nowhere/race.svg"]).stdout, "");
}

#[test]
fn the_benchmark_compares_the_producer_with_kafkas_own_tool() {
    let sizes = "--only producer --events 2000 --runs 1 --warm-up 0";
    let figures = ["to --stdout, on one core", "into Kafka", "kafka-producer-perf-test", "times the tool's"];
    // The first run fetches the tool.
    let running = program("bench", sizes, &Servers::from_env().must()).start();
    running.try_finish(5 * PATIENCE).must().exited(0).says(&figures);
}

#[test]
fn the_benchmark_scales_each_thing_and_times_the_workers() {
    let sizes = "--only scale --records 250 --partitions 1 --runs 1 --warm-up 0";
    let running = program("bench", sizes, &Servers::from_env().must()).start();
    let figures = ["| 10 times the routes", "no database, strait, 2 cores against strait, 1 core"];
    running.try_finish(5 * PATIENCE).must().exited(0).says(&figures);
}
