//! A Cassandra with passwords, permissions and TLS.

use openssl::ssl::{SslConnector, SslFiletype, SslMethod};
use scylla::client::execution_profile::ExecutionProfile;
use scylla::client::session::Session;
use scylla::client::session_builder::SessionBuilder;
use strait_tests::secrets::PASSWORD;
use strait_tests::{Case, Certificates, Must, OwnServer, Program, TIMEOUT, block_on, poll};

/// Passwords get the cheapest hash, and may be changed at once.
const JAVA_OPTIONS: &str = "-XX:TieredStopAtLevel=1 -Dcassandra.auth_bcrypt_gensalt_log2_rounds=4 \
    -Dcassandra.role_password_update_min_interval_in_ms=0";

/// It has the keyspace `shop`, and the superuser `ann`. At first it takes plain text and TLS on one port.
pub struct Node {
    pub certificates: Certificates,
    server: OwnServer,
    admin: Session,
}

impl Node {
    pub fn start() -> Self {
        let server = OwnServer::database().must().with("CQL_JAVA_OPTIONS", JAVA_OPTIONS);
        let node = Self::up(server, Certificates::generate().must(), "optional: true");
        node.cql(&format!(
            "CREATE ROLE ann WITH SUPERUSER = true AND LOGIN = true AND {}",
            password(PASSWORD)
        ));
        node.cql("CREATE KEYSPACE shop WITH replication = {'class': 'NetworkTopologyStrategy', 'replication_factor': 1}");
        node
    }

    /// Kills it, and starts it again for clients with a certificate only.
    pub fn restart_strict(self) -> Self {
        self.server.kill().must();
        Self::up(self.server, self.certificates, "optional: false, require_client_auth: true")
    }

    fn up(server: OwnServer, certificates: Certificates, strictness: &str) -> Self {
        // Nothing is cached, so a permission takes effect as soon as it is granted or revoked.
        let configuration = format!(
            "authenticator: PasswordAuthenticator
authorizer: CassandraAuthorizer
roles_validity: 0ms
permissions_validity: 0ms
credentials_validity: 0ms
commitlog_sync: batch
commitlog_sync_period: 0ms
client_encryption_options: {{enabled: true, {strictness}, keystore: $CERTS/server.pem, truststore: $CERTS/ca.crt, \
             ssl_context_factory: {{class_name: org.apache.cassandra.security.PEMBasedSslContextFactory}}}}"
        );
        let server = server.with("CQL_CONFIG", &certificates.expand(&configuration));
        server.up().must();

        let connect = || Ok(block_on(admin(&server.address(), &certificates)?.build()).ok());
        let admin = poll("the database's first superuser", TIMEOUT, connect).must();
        Self { certificates, server, admin }
    }

    pub fn address(&self) -> String {
        self.server.address()
    }

    #[track_caller]
    pub fn cql(&self, statement: &str) {
        block_on(self.admin.query_unpaged(statement, ())).must();
    }

    /// The sorted `id`s of a table.
    pub fn ids(&self, table: &str) -> Vec<i32> {
        let answer = block_on(self.admin.query_unpaged(format!("SELECT id FROM {table}"), ()));
        let rows = answer.must().into_rows_result().must();
        let mut ids: Vec<_> = rows.rows::<(i32,)>().must().map(|row| row.must().0).collect();
        ids.sort_unstable();
        ids
    }

    /// A new user with [`PASSWORD`] and these permissions, each as `MODIFY ON shop.items`.
    pub fn user(&self, name: &str, grants: &[impl AsRef<str>]) {
        self.cql(&format!("CREATE ROLE {name} WITH LOGIN = true AND {}", password(PASSWORD)));
        for grant in grants {
            self.cql(&format!("GRANT {} TO {name}", grant.as_ref()));
        }
    }

    /// A case on the common Kafka, with a route into the new table `shop.TABLE`.
    pub fn case(&self, table: &str) -> Case {
        let case = Case::empty();
        case.create_topic("$CASE", 1, &[]);
        case.route(table, "");
        self.cql(&format!("CREATE TABLE shop.{table} (id int PRIMARY KEY)"));
        case
    }

    /// `consumer` on this node's keyspace `shop`, with no user.
    pub fn consumer(&self, case: &Case, arguments: &str) -> Program {
        let program = case.consumer(&self.certificates.expand(arguments));
        program.env("STRAIT_NODES", self.address()).env("STRAIT_KEYSPACE", "shop")
    }

    /// As [`Self::consumer`], for a user with [`PASSWORD`].
    pub fn consumer_as(&self, user: &str, case: &Case, arguments: &str) -> Program {
        self.consumer(case, arguments)
            .env("STRAIT_SCYLLA_USERNAME", user)
            .env("STRAIT_SCYLLA_PASSWORD", PASSWORD)
    }
}

/// The clause of a role's password.
pub fn password(text: &str) -> String {
    format!("PASSWORD = '{}'", text.replace('\'', "''"))
}

fn admin(address: &str, certificates: &Certificates) -> anyhow::Result<SessionBuilder> {
    let mut tls = SslConnector::builder(SslMethod::tls_client())?;
    tls.set_ca_file(certificates.path("ca.crt"))?;
    tls.set_certificate_chain_file(certificates.path("client.crt"))?;
    tls.set_private_key_file(certificates.path("client.key"), SslFiletype::PEM)?;
    let profile = ExecutionProfile::builder().request_timeout(Some(TIMEOUT)).build();
    Ok(SessionBuilder::new()
        .known_node(address)
        .tls_context(Some(tls))
        .user("cassandra", "cassandra")
        .default_execution_profile_handle(profile.into_handle())
        .fetch_schema_metadata(false))
}
