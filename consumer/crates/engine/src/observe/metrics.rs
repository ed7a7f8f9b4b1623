//! The consumer's metrics. Labels come from closed sets and from the pipeline, never from a record.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock, Weak};

use prometheus::core::{Collector, Desc};
use prometheus::proto::MetricFamily;
use prometheus::{
    Histogram, HistogramOpts, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry, Result,
};
use strait_codec::table::Table;
use strait_pipeline::route::{Code, WarningKind};

use super::partitions::{PartitionGauges, PartitionMetrics};
use super::{Stage, Status};
use crate::error::ErrorKind;
use crate::ports::Handover;

const DURATION_BUCKETS: &[f64] =
    &[0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0];
const AGE_BUCKETS: &[f64] = &[
    0.005, 0.01, 0.015, 0.02, 0.03, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0, 600.0, 3_600.0,
    86_400.0,
];
const ROW_BUCKETS: &[f64] = &[1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0, 500.0, 2_000.0];
const HANDOVERS: [&str; 3] = ["assigned", "revoked", "lost"];

/// Every metric of one consumer.
pub struct Metrics {
    /// What `/metrics` serves.
    pub registry: Registry,
    pub(crate) writes: IntCounter,
    pub(crate) writes_saved: IntCounter,
    pub(crate) requests: IntCounter,
    pub(crate) rewinds: IntCounter,
    pub(crate) counter_writes_in_doubt: IntCounter,
    pub(crate) requests_in_flight: IntGauge,
    pub(crate) buffered_bytes: IntGauge,
    pub(crate) write_duration: Histogram,
    pub(crate) record_age: Histogram,
    pub(crate) load: LoadMetrics,
    pub partitions: PartitionMetrics,
    pub(super) ready: Readiness,
    read: IntCounterVec,
    settled: IntCounterVec,
    skipped: IntCounterVec,
    unused_fields: IntCounterVec,
    rows: IntCounterVec,
    dead_letters: IntCounterVec,
    warnings: IntCounterVec,
    errors: IntCounterVec,
    handovers: IntCounterVec,
}

/// The load on the database, and its limits. Each worker adds its part.
pub(crate) struct LoadMetrics {
    pub(crate) batch_rows: Histogram,
    pub(crate) retries: IntCounter,
    pub(crate) request_limit: IntGauge,
    pub(crate) buffer_limit_bytes: IntGauge,
}

/// A gauge that is set at each scrape, so that it cannot differ from `/readyz`.
#[derive(Clone)]
pub(super) struct Readiness {
    gauge: IntGauge,
    pub status: Arc<OnceLock<Weak<Status>>>,
}

impl Collector for Readiness {
    fn desc(&self) -> Vec<&Desc> {
        self.gauge.desc()
    }

    fn collect(&self) -> Vec<MetricFamily> {
        let status = self.status.get().and_then(Weak::upgrade);
        self.gauge.set(status.is_some_and(|status| status.readiness().is_ok()).into());
        self.gauge.collect()
    }
}

/// The counters of one topic, looked up once.
#[derive(Clone)]
pub struct TopicMetrics {
    pub(crate) read: IntCounter,
    pub(crate) settled: IntCounter,
    pub(crate) skipped: IntCounter,
    pub(crate) unused_fields: IntCounter,
}

/// Makes metrics that carry the pipeline's name, and registers them.
struct MetricFactory {
    registry: Registry,
    labels: HashMap<String, String>,
}

impl MetricFactory {
    fn options(&self, name: &str, help: &str) -> Opts {
        Opts::new(name, help).namespace("strait").const_labels(self.labels.clone())
    }

    fn register<M: Collector + Clone + 'static>(&self, metric: M) -> Result<M> {
        self.registry.register(Box::new(metric.clone())).map(|()| metric)
    }

    fn counter(&self, name: &str, help: &str) -> Result<IntCounter> {
        self.register(IntCounter::with_opts(self.options(name, help))?)
    }

    fn counters(&self, name: &str, labels: &[&str], help: &str) -> Result<IntCounterVec> {
        self.register(IntCounterVec::new(self.options(name, help), labels)?)
    }

    fn gauge(&self, name: &str, help: &str) -> Result<IntGauge> {
        self.register(IntGauge::with_opts(self.options(name, help))?)
    }

    fn gauges(&self, name: &str, labels: &[&str], help: &str) -> Result<IntGaugeVec> {
        self.register(IntGaugeVec::new(self.options(name, help), labels)?)
    }

    fn histogram(&self, name: &str, buckets: &[f64], help: &str) -> Result<Histogram> {
        self.register(Histogram::with_opts(
            HistogramOpts::from(self.options(name, help)).buckets(buckets.to_vec()),
        )?)
    }

    fn readiness(&self) -> Result<Readiness> {
        let gauge = IntGauge::with_opts(self.options("ready", "1 while /readyz answers 200, else 0."))?;
        self.register(Readiness { gauge, status: Arc::default() })
    }

    fn load(&self) -> Result<LoadMetrics> {
        Ok(LoadMetrics {
            batch_rows: self.histogram("batch_rows", ROW_BUCKETS, "Rows in each request that succeeded.")?,
            retries: self.counter("retries_total", "Writes that were sent again after a failure.")?,
            request_limit: self
                .gauge("requests_in_flight_limit", "How many requests flow control allows in flight now.")?,
            buffer_limit_bytes: self
                .gauge("buffer_limit_bytes", "The memory that writes may hold before reading pauses.")?,
        })
    }

    fn partitions(&self) -> Result<PartitionMetrics> {
        let by_partition = |name, help| self.gauges(name, &["topic", "partition"], help);
        Ok(PartitionMetrics::new(PartitionGauges {
            lag: by_partition("lag_records", "Offsets from the first unsettled record to the log's end.")?,
            next_offset: by_partition("next_offset", "The offset before which every record is settled.")?,
            headroom: by_partition(
                "retention_headroom_records",
                "Offsets that retention can remove before it reaches an unsettled record.",
            )?,
        }))
    }
}

impl Metrics {
    /// The metrics of the pipeline of this name, all at zero.
    pub fn new(pipeline: &str) -> Result<Self> {
        let factory = MetricFactory {
            registry: Registry::new(),
            labels: [("pipeline".to_owned(), pipeline.to_owned())].into(),
        };
        let by_topic = |name, help| factory.counters(name, &["topic"], help);
        let metrics = Self {
            read: by_topic("records_read_total", "Records read from Kafka, replays included.")?,
            settled: by_topic(
                "records_settled_total",
                "Records written, skipped or stored as dead letters.",
            )?,
            skipped: by_topic("records_skipped_total", "Records that no route wanted.")?,
            unused_fields: by_topic("unused_fields_total", "Fields that no column took.")?,
            dead_letters: factory.counters(
                "dead_letters_total",
                &["code"],
                "Records stored as dead letters.",
            )?,
            warnings: factory.counters("warnings_total", &["kind"], "Signs that records were misread.")?,
            writes: factory.counter("writes_total", "Row writes that records became, before coalescing.")?,
            writes_saved: factory
                .counter("writes_saved_total", "Row writes that needed no request of their own.")?,
            rows: factory.counters(
                "rows_written_total",
                &["keyspace", "table"],
                "Row writes that the database acknowledged.",
            )?,
            requests: factory.counter("requests_total", "Requests sent to write rows, retries included.")?,
            requests_in_flight: factory
                .gauge("requests_in_flight", "Requests that await an answer or a retry.")?,
            buffered_bytes: factory.gauge(
                "buffered_bytes",
                "Memory held by running totals, and by writes that are not acknowledged yet.",
            )?,
            rewinds: factory
                .counter("rewinds_total", "Times that a partition was read again from an earlier offset.")?,
            counter_writes_in_doubt: factory.counter(
                "counter_writes_in_doubt_total",
                "Writes to counter tables that were sent again, and may have counted twice.",
            )?,
            errors: factory.counters("errors_total", &["stage", "kind"], "Failed calls to a server.")?,
            write_duration: factory.histogram(
                "write_duration_seconds",
                DURATION_BUCKETS,
                "From a request to its success.",
            )?,
            record_age: factory.histogram(
                "record_age_seconds",
                AGE_BUCKETS,
                "From a record's time to its row's write.",
            )?,
            handovers: factory.counters(
                "partition_handovers_total",
                &["event"],
                "Partitions that rebalances gave to this consumer, or took from it.",
            )?,
            load: factory.load()?,
            partitions: factory.partitions()?,
            ready: factory.readiness()?,
            registry: factory.registry,
        };
        metrics.zero_closed_sets();
        Ok(metrics)
    }

    /// A series that is born with its first increment would hide that increment from `rate`.
    fn zero_closed_sets(&self) {
        for code in Code::ALL {
            self.dead_letters.with_label_values(&[code.name()]);
        }
        for kind in WarningKind::ALL {
            self.count_warnings(kind, 0);
        }
        for stage in Stage::ALL {
            for kind in ErrorKind::ALL {
                self.errors.with_label_values(&[stage.name(), kind.name()]);
            }
        }
        for event in HANDOVERS {
            self.handovers.with_label_values(&[event]);
        }
    }

    pub fn of_topic(&self, topic: &str) -> TopicMetrics {
        let of = |counters: &IntCounterVec| counters.with_label_values(&[topic]);
        TopicMetrics {
            read: of(&self.read),
            settled: of(&self.settled),
            skipped: of(&self.skipped),
            unused_fields: of(&self.unused_fields),
        }
    }

    pub(crate) fn rows_written(&self, table: &Table) -> IntCounter {
        self.rows.with_label_values(&[&table.keyspace, &table.name])
    }

    pub(crate) fn count_error(&self, stage: Stage, kind: ErrorKind) {
        self.errors.with_label_values(&[stage.name(), kind.name()]).inc();
    }

    pub(super) fn count_dead_letter(&self, code: Code) {
        self.dead_letters.with_label_values(&[code.name()]).inc();
    }

    pub(super) fn count_warnings(&self, kind: WarningKind, count: u64) {
        self.warnings.with_label_values(&[kind.name()]).inc_by(count);
    }

    pub(crate) fn count_handover(&self, handover: &Handover) {
        let [assigned, revoked, lost] = HANDOVERS;
        let (event, partition) = match handover {
            Handover::Assigned(partition) => (assigned, partition),
            Handover::Revoked(partition, _) => (revoked, partition),
            Handover::Lost(partition) => (lost, partition),
        };
        self.handovers.with_label_values(&[event]).inc();
        self.partitions.set_assigned(partition, event == assigned);
    }
}
