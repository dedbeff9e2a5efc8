// One file for the runner, since each costs a second to load.
import "./databases/memcache.js";
import "./databases/mongodb.js";
import "./databases/mysql.js";
import "./databases/pgsql.js";
import "./databases/redis.js";
