# kubectl apply -k examples/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: bulkhead
resources:
  - rbac.yaml
  - daemonset.yaml
images:
  # The image that you built from examples/docker and pushed.
  - name: bulkhead
    newName: registry.example.com/bulkhead
    newTag: 0.1.0
# Their names get a hash of the content, so a change replaces the pods.
configMapGenerator:
  - name: bulkhead-config
    files:
      # Or, for hints: bulkhead.yml=autodiscover.yml
      - bulkhead.yml
  - name: bulkhead-environment
    literals:
      - OTLP_ENDPOINT=http://otel-collector.observability:4318
