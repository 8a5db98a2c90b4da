apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - disruption-budget.yaml
  - service.yaml
images:
  - name: stream-dedup
    # Where you pushed the image.
    newName: stream-dedup
    newTag: 0.2.0
# The map's name carries a hash of the file, so a change of settings replaces the pods.
configMapGenerator:
  - name: stream-dedup
    files: [config.toml]
