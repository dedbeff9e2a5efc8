import type { SQS } from "@aws-sdk/client-sqs";
import { type AwsSession, regionIn } from "../../protocols/aws/session.js";

export interface Message {
  readonly id: string;
  readonly handle: string;
  readonly body: string;
  /** How often it has been received, this time included. */
  readonly receipts: number;
}

/** The three requests that a consumer makes of one queue. */
export class SqsQueue {
  readonly url: string;
  readonly #session: AwsSession;
  readonly #client: SQS;

  private constructor(url: URL, session: AwsSession, Client: typeof SQS) {
    // The SDK finds the usual hosts itself, and heeds AWS_ENDPOINT_URL and fips_enabled then.
    const useQueueUrlAsEndpoint = !/^sqs\.[a-z0-9-]+\.amazonaws\.com(\.cn)?$/.test(url.hostname);
    this.url = url.origin + url.pathname;
    this.#session = session;
    this.#client = session.client(
      session.region(regionIn(url)),
      (config) => new Client({ ...config, ...session.standIn, useQueueUrlAsEndpoint }),
    );
  }

  /** Loads the SDK. Opens no connection. */
  static async load(url: URL, session: AwsSession): Promise<SqsQueue> {
    return new SqsQueue(url, session, (await import("@aws-sdk/client-sqs")).SQS);
  }

  async receive(most: number, waitMs: number, hiddenMs: number, signal: AbortSignal): Promise<Message[]> {
    const { Messages = [] } = await this.#session.call(
      (limits) =>
        this.#client.receiveMessage(
          {
            QueueUrl: this.url,
            MaxNumberOfMessages: most,
            WaitTimeSeconds: seconds(waitMs),
            VisibilityTimeout: seconds(hiddenMs),
            MessageSystemAttributeNames: ["ApproximateReceiveCount"],
            // The older spelling, for servers that know no other.
            AttributeNames: ["All"],
          },
          limits,
        ),
      signal,
    );
    return Messages.map(({ MessageId = "", ReceiptHandle = "", Body = "", Attributes }) => ({
      id: MessageId,
      handle: ReceiptHandle,
      body: Body,
      receipts: Number(Attributes?.ApproximateReceiveCount) || 1,
    }));
  }

  /** Counted from now. Zero hands the message back. */
  async hide({ handle }: Message, ms: number, signal: AbortSignal): Promise<void> {
    const request = { QueueUrl: this.url, ReceiptHandle: handle, VisibilityTimeout: seconds(ms) };
    await this.#session.call((limits) => this.#client.changeMessageVisibility(request, limits), signal);
  }

  async delete({ handle }: Message, signal: AbortSignal): Promise<void> {
    const request = { QueueUrl: this.url, ReceiptHandle: handle };
    await this.#session.call((limits) => this.#client.deleteMessage(request, limits), signal);
  }
}

function seconds(ms: number): number {
  return Math.ceil(ms / 1000);
}
