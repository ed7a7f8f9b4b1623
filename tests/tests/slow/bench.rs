//! Each phase of the benchmark, at its smallest.

use strait_tests::{Must, Program, TIMEOUT};

use crate::program;

#[test]
fn the_benchmark_prints_its_figures_for_checked_tables() {
    let sizes = "--only drain,formats,steady,sizes --workloads hot --records 500 --runs 1 --warm-up 0 --rate 100 --steady 6s";
    let figures = [
        "records a second",
        "CPU µs a record",
        "peak MiB",
        "baseline",
        "achieved rate",
        "equal the log",
        "protobuf against json",
    ];
    let running = program("bench", sizes).start();
    running.try_finish(5 * TIMEOUT).must().exited(0).says(&figures);
}

#[test]
fn the_benchmark_measures_an_external_sink_and_finds_only_its_rows_wrong() {
    let files = tempfile::tempdir().unwrap();
    let consumer = Program::built_path("consumer").must();
    // This sink is the consumer with a pipeline that writes 0 into every `n`.
    let script = files.path().join("sink");
    let text = r#"
        echo "$BENCH_MAPPING" >>"$0.mappings"
        printf 'name = "%s"\nkeyspace = "%s"\n[[route]]\ntopic = "%s"\ntable = "%s"\ncolumns.n.const = 0\n' \
            "$BENCH_GROUP" "${BENCH_TABLE%.*}" "$BENCH_TOPIC" "${BENCH_TABLE#*.}" >"$0.toml"
        exec "$1" --pipeline "$0.toml" --brokers "$BENCH_BROKERS" --nodes "$BENCH_NODES""#;
    std::fs::write(&script, text).unwrap();
    let phases = "--only drain,expressions --workloads unique,social";
    let sizes = format!("{phases} --records 200 --partitions 1 --runs 1 --warm-up 0 --sink");
    let sink = format!("faulty=sh '{}' '{}'", script.display(), consumer.display());
    let running = program("bench", &sizes).arg(sink).start();
    let figures = [
        "strait, expressions against paths: ",
        "faulty, expressions against paths: ",
        "expressions, strait against faulty: ",
    ];
    let finished = running.try_finish(5 * TIMEOUT).must().exited(0).says(&figures);
    let mappings = std::fs::read_to_string(files.path().join("sink.mappings")).unwrap();
    assert_eq!(mappings, "paths\npaths\nexpressions\n");

    let rows = finished.stdout.lines().filter_map(|line| line.strip_prefix('|'));
    let cells = rows.map(|row| row.split('|').map(str::trim).collect::<Vec<_>>());
    let entries = cells.filter(|cells| !["sink", "---"].contains(&cells[1]));
    let wrong_rows: Vec<_> = entries.map(|cells| format!("{}: {}", cells[1], cells[7])).collect();
    let unique = [
        "strait: 0",
        "strait, grouped: 0",
        "reference: read: -",
        "reference: write: 0",
        "reference: write, grouped: 0",
    ];
    // Only the first record has an `n` of 0.
    let others =
        ["baseline: 0", "faulty: 199", "strait: 0", "reference: read: -", "baseline, 1 table of 9: 0"];
    // The 200 records of `hot` update 152 rows.
    let expressions = ["strait: 0", "strait: 0", "faulty: 152", "faulty: 152"];
    assert_eq!(wrong_rows, [&unique[..], &others[..], &expressions[..]].concat());
}

#[test]
fn the_benchmark_names_a_chart_that_it_cannot_write_before_it_measures() {
    let finished = program("bench", "--chart /nowhere/chart.svg").run();
    assert_eq!(finished.exited(1).says(&["--chart cannot write /nowhere/chart.svg"]).stdout, "");
}

#[test]
fn the_benchmark_compares_the_producer_with_kafkas_own_tool() {
    let sizes = "--only producer --events 2000 --runs 1 --warm-up 0";
    let figures = ["to --stdout, on one core", "into Kafka", "kafka-producer-perf-test", "times the tool's"];
    // The first run fetches the tool.
    let running = program("bench", sizes).start();
    running.try_finish(5 * TIMEOUT).must().exited(0).says(&figures);
}

#[test]
fn the_benchmark_scales_each_dimension_and_times_the_workers() {
    let sizes = "--only scale --records 250 --partitions 1 --runs 1 --warm-up 0";
    let running = program("bench", sizes).start();
    let figures = ["| 10 times the routes", "no database, strait, 2 cores against strait, 1 core"];
    running.try_finish(5 * TIMEOUT).must().exited(0).says(&figures);
}
