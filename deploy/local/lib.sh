# shellcheck shell=bash
# Functions and versions that the scripts share.

# shellcheck disable=SC2034 # The scripts use them.
readonly kafka_version=4.4.0 cassandra_version=5.0.9 apicurio_version=2.3.1.Final
cache=$(realpath -m "${STACK_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/strait}")

fail() { # MESSAGE
    echo "error: $1" >&2
    exit 1
}

# Prints the comment at the head of the calling script.
usage() {
    sed -n '1d; /^#/!q; s/^# \?//p' "$0" >&2
    exit 2
}

# Whether anything listens there. This reads the kernel's table, so the listener sees no connection.
in_use() { # ADDRESS PORT
    local a b c d pattern
    IFS=. read -r a b c d <<<"$1"
    printf -v pattern '(%02X%02X%02X%02X| 0+):%04X [0:]+ 0A ' "$d" "$c" "$b" "$a" "$2"
    grep -qsE "$pattern" /proc/net/tcp /proc/net/tcp6
}

# Prints the path of a Java that both servers run on. Kafka needs 17 or later. Cassandra is made for 17,
# and needs the security manager that 24 removed.
find_java() {
    local wanted candidate
    for wanted in 17 '1[89]|2[0-3]'; do
        for candidate in ${JAVA_HOME:+"$JAVA_HOME/bin/java"} "$(command -v java)" /usr/lib/jvm/*/bin/java; do
            if [[ -x $candidate && $("$candidate" -version 2>&1) =~ version\ \"($wanted)[.\"-] ]]; then
                echo "$candidate"
                return
            fi
        done
    done
    return 1
}

# Where Apicurio serves Confluent's API.
registry_url() { echo "http://$1:$2/apis/ccompat/v6"; } # ADDRESS PORT

# Each coordinate is GROUP:ARTIFACT:VERSION, or with :tar.gz:CLASSIFIER an archive that holds its own dependencies.
fetch_from_maven() ( # DIRECTORY COORDINATES
    local into=$1 coordinate group artifact version type classifier archive
    [[ -e $into/complete ]] && return
    mkdir -p "$into"
    exec 8>"$into/lock"
    flock 8
    [[ -e $into/complete ]] && return
    command -v mvn >/dev/null || fail "Maven is needed to fetch ${into##*/}; run deploy/local/prepare servers"
    echo "fetching ${into##*/} from Maven Central into $cache (only once)" >&2
    {
        echo '<project><modelVersion>4.0.0</modelVersion><groupId>local</groupId>'
        echo '<artifactId>jars</artifactId><version>0</version><dependencies>'
        for coordinate in $2; do
            IFS=: read -r group artifact version type classifier <<<"$coordinate"
            echo "<dependency><groupId>$group</groupId><artifactId>$artifact</artifactId><version>$version</version>"
            if [[ -n $type ]]; then
                echo "<type>$type</type><classifier>$classifier</classifier>"
                echo '<exclusions><exclusion><groupId>*</groupId><artifactId>*</artifactId></exclusion></exclusions>'
            fi
            echo '</dependency>'
        done
        echo '</dependencies></project>'
    } >"$into/pom.xml"
    # An interrupted fetch may have left half a jar.
    rm -f "$into"/*.jar "$into"/*.tar.gz
    if ! mvn -q -B -f "$into/pom.xml" dependency:copy-dependencies -DincludeScope=runtime \
        -DoutputDirectory="$into" >"$into/log" 2>&1; then
        tail -n 20 "$into/log" >&2
        fail "cannot fetch ${into##*/}; check the network, or name a mirror in ~/.m2/settings.xml"
    fi
    for archive in "$into"/*.tar.gz; do
        [[ ! -e $archive ]] || { tar -xzf "$archive" -C "$into" && rm "$archive"; } || fail "cannot unpack $archive"
    done
    touch "$into/complete"
)
