export { Lineup as Fleet } from "./lineup.js";
