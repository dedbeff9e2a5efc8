export * from "./capture.js";
export * from "./cases.js";
export * from "./properties.js";
export * from "./run.js";
