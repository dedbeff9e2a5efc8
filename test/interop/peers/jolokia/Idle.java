/** Does nothing until its standard input ends, so that an agent has a JVM to live in. */
public class Idle {
  public static void main(String[] args) throws Exception {
    while (System.in.read() != -1) {}
    System.exit(0);
  }
}
