// One file for the runner, since each costs a second to load.
import "./messaging/amqp.js";
import "./messaging/cassandra.js";
import "./messaging/thrift.js";
import "./messaging/tls.js";
