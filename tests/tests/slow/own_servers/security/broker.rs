//! A Kafka with ACLs, and with a listener for each combination of TLS and SASL.

#![allow(unsafe_code, reason = "the `rdkafka` crate has no safe calls for ACLs and SCRAM credentials")]

use std::collections::BTreeMap;
use std::ffi::CString;
use std::ptr;

use rdkafka::bindings as c;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::{ClientConfig, types::RDKafkaRespErr};
use strait_tests::secrets::PASSWORD;
use strait_tests::{Case, Certificates, ClosedPort, Must, OwnServer, Servers, TIMEOUT};

const LISTENERS: [(&str, &str); 4] =
    [("TLS", "SSL"), ("MUTUAL", "SSL"), ("SASL", "SASL_PLAINTEXT"), ("SASLTLS", "SASL_SSL")];

/// What an ACL can allow a user to do.
#[derive(Clone, Copy)]
pub enum Permission {
    ReadTopic,
    WriteTopic,
    CreateTopic,
    ReadGroup,
}

/// The user `ann`, the certificate `client`, and clients that need no login may do anything.
pub struct Broker {
    pub certificates: Certificates,
    addresses: BTreeMap<&'static str, String>,
    admin: BaseConsumer,
    _server: OwnServer,
}

impl Broker {
    pub fn start() -> Self {
        let certificates = Certificates::generate().must();
        let server = OwnServer::broker().must();
        // All ports are reserved at once, so that they differ.
        let ports = LISTENERS.map(|(name, _)| (name, ClosedPort::reserve()));
        let mut addresses: BTreeMap<_, _> =
            ports.into_iter().map(|(name, port)| (name, port.address())).collect();
        addresses.insert("PLAINTEXT", server.address());
        let server = server.with("KAFKA_CONFIG", &certificates.expand(&configuration(&addresses)));
        server.up().must();
        let admin = ClientConfig::new().set("bootstrap.servers", server.address()).create().must();
        let broker = Self { certificates, addresses, admin, _server: server };
        broker.set_password("ann", PASSWORD);
        broker
    }

    pub fn address(&self, listener: &str) -> &str {
        &self.addresses[listener]
    }

    /// `text` with the certificates' directory in place of `$CERTS`, and a listener's port in place of `{NAME}`.
    pub fn expand(&self, text: &str) -> String {
        self.addresses.iter().fold(self.certificates.expand(text), |text, (name, address)| {
            text.replace(&format!("{{{name}}}"), port(address))
        })
    }

    /// A case on this broker and the common database, with a topic and a table `items`.
    pub fn case(&self) -> Case {
        let case =
            Case::on(Servers { brokers: self.address("PLAINTEXT").into(), ..Servers::from_env().must() });
        case.cql("CREATE TABLE items (id int PRIMARY KEY)");
        case.create_topic("$CASE", 1, &[]);
        case.route("items", "");
        case
    }

    /// Sets the password for both SCRAM mechanisms.
    pub fn set_password(&self, user: &str, password: &str) {
        use c::rd_kafka_ScramMechanism_t::{
            RD_KAFKA_SCRAM_MECHANISM_SHA_256, RD_KAFKA_SCRAM_MECHANISM_SHA_512,
        };
        let user = CString::new(user).must();
        let bytes = password.as_ptr();
        let size = password.len();
        for mechanism in [RD_KAFKA_SCRAM_MECHANISM_SHA_256, RD_KAFKA_SCRAM_MECHANISM_SHA_512] {
            // SAFETY: the change copies the texts, and the request copies the change.
            self.administer(|client, queue| unsafe {
                let new = c::rd_kafka_UserScramCredentialUpsertion_new;
                let mut change = new(user.as_ptr(), mechanism, 4_096, bytes, size, ptr::null(), 0);
                c::rd_kafka_AlterUserScramCredentials(client, &mut change, 1, ptr::null(), queue);
                c::rd_kafka_UserScramCredentialAlteration_destroy(change);
            });
        }
    }

    /// Gives `user` a permission on the topic or group `name`.
    pub fn allow(&self, user: &str, permission: Permission, name: &str) {
        use c::rd_kafka_AclOperation_t::*;
        use c::rd_kafka_ResourceType_t::{RD_KAFKA_RESOURCE_GROUP, RD_KAFKA_RESOURCE_TOPIC};
        let (resource, operation) = match permission {
            Permission::ReadTopic => (RD_KAFKA_RESOURCE_TOPIC, RD_KAFKA_ACL_OPERATION_READ),
            Permission::WriteTopic => (RD_KAFKA_RESOURCE_TOPIC, RD_KAFKA_ACL_OPERATION_WRITE),
            Permission::CreateTopic => (RD_KAFKA_RESOURCE_TOPIC, RD_KAFKA_ACL_OPERATION_CREATE),
            Permission::ReadGroup => (RD_KAFKA_RESOURCE_GROUP, RD_KAFKA_ACL_OPERATION_READ),
        };
        let name = CString::new(name).must();
        let user = CString::new(format!("User:{user}")).must();
        // SAFETY: the binding copies the texts, and the request copies the binding.
        self.administer(|client, queue| unsafe {
            let mut binding = c::rd_kafka_AclBinding_new(
                resource,
                name.as_ptr(),
                c::rd_kafka_ResourcePatternType_t::RD_KAFKA_RESOURCE_PATTERN_LITERAL,
                user.as_ptr(),
                c"*".as_ptr(),
                operation,
                c::rd_kafka_AclPermissionType_t::RD_KAFKA_ACL_PERMISSION_TYPE_ALLOW,
                ptr::null_mut(),
                0,
            );
            c::rd_kafka_CreateAcls(client, &mut binding, 1, ptr::null(), queue);
            c::rd_kafka_AclBinding_destroy(binding);
        });
    }

    /// Makes a request that the `rdkafka` crate has no call for, and waits until the broker has applied it.
    fn administer(&self, request: impl FnOnce(*mut c::rd_kafka_t, *mut c::rd_kafka_queue_t)) {
        let client = self.admin.client().native_ptr();
        // SAFETY: the client outlives the queue and the event, and each is destroyed once.
        unsafe {
            let queue = c::rd_kafka_queue_new(client);
            request(client, queue);
            let event = c::rd_kafka_queue_poll(queue, TIMEOUT.as_millis() as i32);
            assert!(!event.is_null(), "the broker should answer");
            assert_eq!(c::rd_kafka_event_error(event), RDKafkaRespErr::RD_KAFKA_RESP_ERR_NO_ERROR);
            c::rd_kafka_event_destroy(event);
            c::rd_kafka_queue_destroy(queue);
        }
        // The broker applies changes in order. Once it serves a topic that was created later, it has applied this one.
        let marker = strait_tests::unique_name("applied");
        strait_tests::Kafka::connect(self.address("PLAINTEXT")).must().create_topic(&marker, 1, &[]).must();
    }
}

fn port(address: &str) -> &str {
    address.rsplit(':').next().unwrap_or_default()
}

/// On the listener SASL, SCRAM-SHA-512 must log in again every three seconds. SASLTLS takes no PLAIN.
fn configuration(addresses: &BTreeMap<&str, String>) -> String {
    let listeners: Vec<_> = addresses.iter().map(|(name, address)| format!("{name}://{address}")).collect();
    let listeners = listeners.join(",");
    let controller = port(&addresses["PLAINTEXT"]).parse::<u16>().must() + 1;
    let protocols = LISTENERS.map(|(name, protocol)| format!("{name}:{protocol}")).join(",");
    let scram = "org.apache.kafka.common.security.scram.ScramLoginModule required;";
    let plain = "org.apache.kafka.common.security.plain.PlainLoginModule required";
    // The file is read as Latin-1.
    let password = PASSWORD.replace('é', "\\u00e9");
    format!(
        "listeners={listeners},CONTROLLER://127.0.0.1:{controller}
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,{protocols}
num.network.threads=1
ssl.keystore.type=PEM
ssl.keystore.location=$CERTS/server.pem
ssl.truststore.type=PEM
ssl.truststore.location=$CERTS/ca.crt
listener.name.mutual.ssl.client.auth=required
listener.name.sasl.sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512
listener.name.sasl.plain.sasl.jaas.config={plain} user_ann=\"{password}\";
listener.name.sasl.scram-sha-256.sasl.jaas.config={scram}
listener.name.sasl.scram-sha-512.sasl.jaas.config={scram}
listener.name.sasl.scram-sha-512.connections.max.reauth.ms=3000
listener.name.sasltls.sasl.enabled.mechanisms=SCRAM-SHA-256,SCRAM-SHA-512
listener.name.sasltls.scram-sha-256.sasl.jaas.config={scram}
listener.name.sasltls.scram-sha-512.sasl.jaas.config={scram}
authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
super.users=User:ANONYMOUS;User:ann;User:CN=client"
    )
}
