import java.io.OutputStream;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.nio.charset.StandardCharsets;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Properties;
import java.util.Scanner;
import org.apache.kafka.clients.admin.Admin;
import org.apache.kafka.clients.admin.NewPartitions;
import org.apache.kafka.clients.admin.NewTopic;
import org.apache.kafka.clients.admin.RecordsToDelete;
import org.apache.kafka.clients.consumer.OffsetAndMetadata;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.StringSerializer;

/**
 * Formats a directory and runs a broker in it. It then obeys one command for each connection to a port, with Kafka's own
 * clients, which spares the tests a JVM for each. It ends when standard input does.
 */
public class KafkaNode {
  public static void main(String[] args) throws Exception {
    String config = args[0];
    String address = args[1];
    String secret = "=[name=" + args[2] + ",password=" + args[3] + "]";
    String[] format = {
      "format", "-t", "YnVsa2hlYWQtaW50ZXJvcA", "-c", config, "-S", "SCRAM-SHA-256" + secret, "-S", "SCRAM-SHA-512" + secret
    };
    kafka.tools.StorageTool.execute(format, new java.io.PrintStream(OutputStream.nullOutputStream()));
    Properties properties = org.apache.kafka.common.utils.Utils.loadProps(config);
    new kafka.server.KafkaRaftServer(
            kafka.server.KafkaConfig.fromProps(properties), org.apache.kafka.common.utils.Time.SYSTEM)
        .startup();
    Admin admin = Admin.create(Map.of("bootstrap.servers", address));
    admin.describeCluster().nodes().get();
    ServerSocket server = new ServerSocket(Integer.parseInt(args[4]), 16, InetAddress.getLoopbackAddress());
    new Thread(() -> serve(server, admin, address)).start();
    System.out.println("The broker is ready.");
    System.in.transferTo(OutputStream.nullOutputStream());
    Runtime.getRuntime().halt(0);
  }

  private static void serve(ServerSocket server, Admin admin, String address) {
    while (true) {
      try (Socket socket = server.accept()) {
        String[] words = new Scanner(socket.getInputStream(), StandardCharsets.UTF_8).nextLine().split(" ");
        String answer;
        try {
          answer = "ok " + obey(admin, address, words);
        } catch (Exception error) {
          answer = "failed " + error;
        }
        socket.getOutputStream().write((answer + "\n").getBytes(StandardCharsets.UTF_8));
      } catch (Exception error) {
        error.printStackTrace();
      }
    }
  }

  private static Object obey(Admin admin, String address, String[] words) throws Exception {
    String name = words[1];
    switch (words[0]) {
      case "create" -> {
        NewTopic topic = new NewTopic(name, Integer.parseInt(words[2]), (short) 1);
        Map<String, String> settings = new HashMap<>();
        for (int at = 3; at < words.length; at += 2) settings.put(words[at], words[at + 1]);
        admin.createTopics(List.of(topic.configs(settings))).all().get();
      }
      case "delete" -> admin.deleteTopics(List.of(name)).all().get();
      case "replicate" -> admin.createTopics(List.of(new NewTopic(name, Integer.parseInt(words[2]), (short) 2))).all().get();
      case "grow" -> admin.createPartitions(Map.of(name, NewPartitions.increaseTo(Integer.parseInt(words[2])))).all().get();
      case "trim" -> {
        RecordsToDelete before = RecordsToDelete.beforeOffset(Long.parseLong(words[2]));
        admin.deleteRecords(Map.of(new TopicPartition(name, 0), before)).all().get();
      }
      case "seek" -> {
        var offset = new OffsetAndMetadata(Long.parseLong(words[2]));
        admin.alterConsumerGroupOffsets(name, Map.of(new TopicPartition(name, 0), offset)).all().get();
      }
      case "committed" -> {
        var offsets = admin.listConsumerGroupOffsets(name).partitionsToOffsetAndMetadata().get();
        return offsets.values().stream().mapToLong(offset -> offset.offset()).sum();
      }
      case "members" -> {
        var group = admin.describeConsumerGroups(List.of(name)).all().get().get(name);
        var holders = group.members().stream().filter(member -> !member.assignment().topicPartitions().isEmpty());
        return String.join(",", holders.map(member -> member.consumerId()).sorted().toList());
      }
      case "produce" -> produce(address, name, words[2], words[3], Integer.parseInt(words[4]), words[5]);
      default -> throw new IllegalArgumentException(words[0]);
    }
    return "";
  }

  /** Writes numbered messages. The ending is "plain", or "commit" or "abort" for a transaction. */
  private static void produce(String address, String topic, String codec, String prefix, int count, String ending) {
    Properties properties = new Properties();
    properties.putAll(Map.of("bootstrap.servers", address, "compression.type", codec, "batch.size", "500000", "linger.ms", "50"));
    boolean transaction = !ending.equals("plain");
    if (transaction) properties.put("transactional.id", topic);
    try (var producer = new KafkaProducer<>(properties, new StringSerializer(), new StringSerializer())) {
      if (transaction) {
        producer.initTransactions();
        producer.beginTransaction();
      }
      for (int number = 0; number < count; number++) {
        var record = new ProducerRecord<>(topic, "key" + number, prefix + number);
        record.headers().add("from", "java".getBytes(StandardCharsets.UTF_8));
        producer.send(record);
      }
      producer.flush();
      if (ending.equals("commit")) producer.commitTransaction();
      if (ending.equals("abort")) producer.abortTransaction();
    }
  }
}
